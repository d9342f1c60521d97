# One image serves every role. Settings say which modules a container hosts.
FROM denoland/deno:2.9.6

WORKDIR /app
RUN chown deno:deno /app
USER deno

COPY --chown=deno:deno deno.json deno.lock package.json ./
COPY --chown=deno:deno scripts/trim-manifests.ts ./scripts/
# Trimming changes the lock file, so that is checked first. The packages that stay keep their locked versions.
RUN deno install --frozen --lockfile-only
# For NATS or Service Bus, name the client's packages at the end of this line, such as @azure/service-bus.
RUN deno run --no-config --allow-read=. --allow-write=. scripts/trim-manifests.ts
RUN deno install
COPY --chown=deno:deno src ./src

ENV TENON_ENV=production HOST=0.0.0.0
EXPOSE 4000 4001
HEALTHCHECK --interval=10s --start-period=30s CMD ["deno", "eval", "--unsafely-ignore-certificate-errors=127.0.0.1", "Deno.exit((await fetch(`http${Deno.env.get('TENON_TLS_CERT') ? 's' : ''}://127.0.0.1:${Deno.env.get('PORT') || 4000}/health/ready`)).ok ? 0 : 1)"]

# The task allows the files and sockets that the settings name, and passes signals on.
CMD ["deno", "task", "-q", "start"]
