"""The public verbs. They print nothing, and write only where `out` asks them to.

`phase23` itself names them, and loads each one's module on first use.
"""
