"""Parametric programming: the exact optimum of an LP or a convex QP as one Param moves."""
