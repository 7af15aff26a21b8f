"""What takes more than one span to know: repeats, totals and whose spend a call is. All state here is bounded."""
