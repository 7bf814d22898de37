// The page's only calls, all to its own server.

const refreshEvery = 1000;

export const pause = () => new Promise((resolve) => { setTimeout(resolve, refreshEvery); });

// get returns null if no answer came in time.
export async function get(path, patience) {
  try {
    return await (await fetch(path, { signal: AbortSignal.timeout(patience) })).json();
  } catch {
    return null;
  }
}
