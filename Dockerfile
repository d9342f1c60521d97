# One image serves every role. Settings say which modules a container hosts.
FROM denoland/deno:2.9.6

WORKDIR /app
RUN chown deno:deno /app
USER deno

COPY --chown=deno:deno deno.json deno.lock package.json ./
COPY --chown=deno:deno src ./src
RUN deno install --frozen --entrypoint src/main.ts src/cli/main.ts

ENV TENON_ENV=production HOST=0.0.0.0
EXPOSE 4000 4001
HEALTHCHECK --interval=10s --start-period=30s CMD ["deno", "eval", "Deno.exit((await fetch(`http://127.0.0.1:${Deno.env.get('PORT') || 4000}/health/ready`)).ok ? 0 : 1)"]

# It writes no file and runs no program.
CMD ["deno", "run", "--cached-only", "--no-prompt", "--allow-net", "--allow-env", "--allow-read=.", "src/main.ts"]
