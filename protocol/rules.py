"""The versions of the matching rules. A journal entry names its own, so that a correction alters no replay."""

FIRST_RULES = 1
CURRENT_RULES = 2
