"""The audit against the plant: the model check, the measured money, the ledger and back-off."""
