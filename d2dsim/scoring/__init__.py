"""The only code that sees everything: true welfare, and the reference optima."""
