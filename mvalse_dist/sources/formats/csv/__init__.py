"""Reading CSV as programs and spreadsheets write it."""
