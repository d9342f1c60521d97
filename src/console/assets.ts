const TYPES: Readonly<Record<string, string>> = {
  html: "text/html; charset=utf-8",
  css: "text/css; charset=utf-8",
  js: "text/javascript; charset=utf-8",
  svg: "image/svg+xml",
};

/** A file of the page, if there is one of that name. */
export async function asset(name: string): Promise<Response | undefined> {
  const extension = /^[a-z-]+\.(html|css|js|svg)$/.exec(name)?.[1];
  if (!extension) return undefined;
  try {
    const file = name === "rapidoc.js" ? import.meta.resolve("rapidoc") : `./page/${name}`;
    const bytes = await Deno.readFile(new URL(file, import.meta.url));
    return new Response(bytes, { headers: { "content-type": TYPES[extension] } });
  } catch (error) {
    if (error instanceof Deno.errors.NotFound) return undefined;
    throw error;
  }
}
