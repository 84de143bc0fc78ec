"""Why a target moved between two moments, and what holds it now."""
