"""The ``simpeg-safo`` command."""
