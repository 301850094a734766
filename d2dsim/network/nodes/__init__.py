"""The microBS and the links as SimPy processes, and the services that their roles call on."""
