"""What a fit found: in sentences, in tables and as one page of HTML."""
