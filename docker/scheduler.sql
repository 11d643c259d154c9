-- Gives the scheduler of docker-compose.yml a login that may prepare closes, and do nothing else. It is safe to repeat.
\set ON_ERROR_STOP on
\getenv password SCHEDULER_PASSWORD
SELECT current_database() || '_scheduler' AS login, current_database() || '_preparer' AS preparer \gset
SELECT format('CREATE ROLE %I', :'login') WHERE NOT EXISTS (SELECT FROM pg_roles WHERE rolname = :'login') \gexec
ALTER ROLE :"login" LOGIN PASSWORD :'password';
GRANT :"preparer" TO :"login";
