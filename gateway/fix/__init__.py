"""The FIX 4.4 door. docs/fix.md describes what it speaks."""
