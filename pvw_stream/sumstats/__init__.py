"""Reading input files: summary statistics (`study`), other tables (`table`) and regions (`regions`)."""
