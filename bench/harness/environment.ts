/** The variables that a contender inherits. No other can change its defaults, or turn on telemetry. */
export function inheritedEnvironment(): Record<string, string> {
  const kept = Object.entries(Deno.env.toObject())
    .filter(([name]) => /^(PATH|HOME|USER|TMPDIR|DENO_DIR|XDG_CACHE_HOME|PG[A-Z]+)$/.test(name));
  return { ...Object.fromEntries(kept), DENO_NO_UPDATE_CHECK: "1" };
}
