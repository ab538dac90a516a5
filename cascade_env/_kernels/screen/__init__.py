"""DC flows from distribution factors, for screening many outages or actions."""
