CREATE VIEW "{name}" AS SELECT * FROM read_parquet({path}, hive_partitioning = false); -- one stored table
