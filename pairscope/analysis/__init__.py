"""From files and arrays to results: tags, tables of counts, and power scans."""
