"""Public functions that read an input before they hand it to a study."""
