-- A role that can read the documented views and nothing else. Run with psql, READER_PASSWORD set; running it again is fine.
\set ON_ERROR_STOP on
\getenv password READER_PASSWORD
SELECT 'CREATE ROLE wireloom_reader' WHERE NOT EXISTS (SELECT FROM pg_roles WHERE rolname = 'wireloom_reader') \gexec
ALTER ROLE wireloom_reader LOGIN PASSWORD :'password';
ALTER ROLE wireloom_reader SET statement_timeout = '60s';
GRANT USAGE ON SCHEMA reporting TO wireloom_reader;
GRANT SELECT ON ALL TABLES IN SCHEMA reporting TO wireloom_reader;
ALTER DEFAULT PRIVILEGES IN SCHEMA reporting GRANT SELECT ON TABLES TO wireloom_reader;
