"""The plugin of the trials that select by a rule of their own."""

import phase23


@phase23.rule
def those_ahead(look, endpoint: str):
    """The arms that are ahead of the control, or else the first."""
    return [arm for arm in look.arms if look.compare(endpoint, arm).z > 0] or look.arms[:1]
