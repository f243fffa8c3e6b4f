"""The public verbs. Each checks its arguments, then hands over to the layers below.

Every verb takes `config`, a YAML file or a preset's name, and any setting as a keyword that
overrides it: `seed=1`, or `blend={"steps": 60}`. Bad input raises `gpuperm.InputError`.
"""
