"""The microBS's side: its books, preference, price search, taxes, settlement and flags."""
