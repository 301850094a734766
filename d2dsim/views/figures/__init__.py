"""The figures of one trace. `catalog` lists them, and each other module draws one or two."""
