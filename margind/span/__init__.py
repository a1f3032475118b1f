"""SPAN risk parameter files in XML, format 4.00. SPAN is a trademark of CME."""
