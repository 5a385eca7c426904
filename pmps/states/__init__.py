"""The catalogue. A state is data: its neutral theory, filling, sectors and roots."""
