"""The DC power flow."""
