"""The vocabulary of all protocols: messages, their bytes, actions, rules and registries."""
