-- Format version 4 changes no table. A completion's result now keeps its plan and its weights in one array, in place of
-- the blend for new rows. An earlier release would fill new rows without either, and so must not open it.
SELECT 1;
