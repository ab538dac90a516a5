"""What a study with AC flows adds: voltages, load shed for them, and a comparison with DC."""
