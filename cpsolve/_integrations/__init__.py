"""Bridges to optional packages. Each is imported when it is first used."""
