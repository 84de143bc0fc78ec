"""The tables, words and figures of one solution, which `target` and the audit both show."""
