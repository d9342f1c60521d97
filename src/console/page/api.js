/** Calls the console's API. It throws a `TypeError` if the server is not there. */
export async function ask(path, input = {}) {
  const response = await fetch(`/_tenon/api/${path}`, {
    method: "POST",
    headers: { "content-type": "application/json" },
    body: JSON.stringify(input),
  });
  if (!response.ok) throw new Error(await response.text());
  instance = response.headers.get("tenon-instance");
  return await response.json();
}

/** Names the run of the server that answered last. */
export let instance;
