/** The memcached that we are compared with. */
export const MEMCACHED: string = process.env.MEMCACHED || "memcached";
