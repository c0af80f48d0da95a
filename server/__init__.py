"""The server: runs, report intake, closing rounds, nights, the ledger and cluster ids."""
