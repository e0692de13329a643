-- Format version 3 changes no table. A job's input may now hold a table's schema, with its categories,
-- and its result the fills of that table. An earlier release would read neither, and so must not open it.
SELECT 1;
