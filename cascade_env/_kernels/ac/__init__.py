"""The AC power flow, with reactive limits and load shedding for low voltage."""
