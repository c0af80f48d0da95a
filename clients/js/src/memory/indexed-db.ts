import type { Memory } from "./memory.js";

const STORE = "entries";

/** A memory in the IndexedDB database `name`, which all tabs and workers of an origin share. */
export function indexedDbMemory(name = "ldp-kmeans"): Memory {
  return {
    read: () => transact(name, "readonly", (store) => store.getAll() as IDBRequest<string[]>),

    async append(position, entry) {
      try {
        await transact(name, "readwrite", (store) => store.add(entry, position));
        return true;
      } catch (error) {
        if (error instanceof DOMException && error.name === "ConstraintError") return false;
        throw error;
      }
    },
  };
}

/** The request's result, once its transaction has reached the disk. */
async function transact<T>(
  name: string,
  mode: IDBTransactionMode,
  ask: (store: IDBObjectStore) => IDBRequest<T>,
): Promise<T> {
  const database = await open(name);
  try {
    return await new Promise((resolve, reject) => {
      const transaction = database.transaction(STORE, mode, { durability: "strict" });
      const request = ask(transaction.objectStore(STORE));
      transaction.oncomplete = () => resolve(request.result);
      transaction.onabort = () => reject(transaction.error ?? new Error("the write was aborted"));
    });
  } finally {
    database.close();
  }
}

function open(name: string): Promise<IDBDatabase> {
  return new Promise((resolve, reject) => {
    if (typeof indexedDB === "undefined") {
      throw new Error('there is no IndexedDB; in Node, use fileMemory from "ldp-kmeans/node"');
    }
    const request = indexedDB.open(name, 1);
    request.onupgradeneeded = () => request.result.createObjectStore(STORE);
    request.onsuccess = () => resolve(request.result);
    request.onerror = () => reject(request.error ?? new Error("the database did not open"));
  });
}
