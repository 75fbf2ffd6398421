"""Internal: the examination of an installation. It stands above the API, which it tries as a user would."""
