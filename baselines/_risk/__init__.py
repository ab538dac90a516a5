"""`cascade risk`: what outages cost when they cascade with no control."""
