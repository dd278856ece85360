"""What the rows and bands of one run prove. Nothing here knows of alerts."""
