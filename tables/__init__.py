"""Reads tables of points from Parquet, Avro, CSV, JSON Lines and .npy files.

Example:
    table = open_table("visits/*.parquet", ["latitude", "longitude"], user_id="device")
    for piece in table.pieces:
        for rows in piece.read():
            print(rows.values.shape)
"""

from ldp_kmeans.tables.options import FORMATS, ReadOptions
from ldp_kmeans.tables.pieces import Piece, Rows
from ldp_kmeans.tables.table import Table, open_table

__all__ = ["FORMATS", "Piece", "ReadOptions", "Rows", "Table", "open_table"]
