/** The Dockerfile of a new application. `vendored` says that its copy of Tenon is in `vendor/`. */
export function imageFiles(denoVersion: string, vendored: boolean): Record<string, string> {
  return {
    "Dockerfile": `# Migrate with: docker run --rm -e DATABASE_URL IMAGE deno task tenon migrate
FROM node:24 AS packages
WORKDIR /app
COPY package.json package-lock.json .npmrc ./
${vendored ? "COPY vendor ./vendor\n" : ""}RUN npm ci --omit=dev --no-audit --no-fund
# Leaves out the compilers and generators that only development needs.
RUN node node_modules/@tenon/core/bin/prune.mjs

FROM denoland/deno:${denoVersion}
WORKDIR /app
COPY --from=packages /app/node_modules ./node_modules
COPY --chown=deno:deno deno.json package.json ./
COPY --chown=deno:deno src ./src
USER deno

ENV TENON_ENV=production HOST=0.0.0.0
EXPOSE 4000 4001
HEALTHCHECK --interval=10s --start-period=30s CMD ["deno", "eval", "--unsafely-ignore-certificate-errors=127.0.0.1", "Deno.exit((await fetch(\`http\${Deno.env.get('TENON_TLS_CERT') ? 's' : ''}://127.0.0.1:\${Deno.env.get('PORT') || 4000}/health/ready\`)).ok ? 0 : 1)"]

# The task allows the files and sockets that the settings name, and passes signals on.
CMD ["deno", "task", "-q", "start"]
`,
    ".dockerignore": `# Only what is listed can reach the image, so .env and .data cannot.
*
!.npmrc
!deno.json
!package.json
!package-lock.json
!src
!vendor
`,
  };
}
