// Exits with 0 if this container's process is ready. Its certificate is made out to another name than 127.0.0.1.
const { get } = await import(process.env.WIRELOOM_TLS_CERT ? 'node:https' : 'node:http');
const target = { host: '127.0.0.1', port: process.env.WIRELOOM_HTTP_PORT, path: '/readyz', rejectUnauthorized: false };
get(target, ({ statusCode }) => process.exit(statusCode === 200 ? 0 : 1)).on('error', () => process.exit(1));
