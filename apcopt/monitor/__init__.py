"""Watches a site's controllers: a thin shell around the audit, with a store, alerts and pages."""
