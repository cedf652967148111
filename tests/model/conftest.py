from probing import silent_numpy  # noqa: F401
