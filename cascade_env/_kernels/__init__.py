"""The rules of the cascade and the power flows, compiled. Each rule is written here once."""
