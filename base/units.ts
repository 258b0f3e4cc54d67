/** Separate types for references, offsets, lengths and pages, so that the compiler rejects one in place of another. */

declare const unit: unique symbol;

/**
 * A place in the pool, counted in the pool's unit. It is below 2³¹, so that V8 keeps it as a small integer and an
 * index may use the top bit of a stored word as a tag. Only the heap makes one by arithmetic.
 */
export type Ref = number & { readonly [unit]: "reference" };

// A plain number converts to each of these three without a cast. None converts to another, or to a reference.
/** A position in bytes, within a block or a buffer. */
export type Offset = number & { readonly [unit]?: "offset" };
/** A size in bytes. */
export type Length = number & { readonly [unit]?: "length" };
/** The number of a page of the pool. */
export type Page = number & { readonly [unit]?: "page" };

/** No block. */
export const NULL = 0 as Ref;
/** The start of the pool. All of its fixed metadata is addressed as offsets from here. */
export const BASE = 0 as Ref;

export const MIB: Length = 2 ** 20;

/** A Unix time in seconds, or a span of them. */
export type Seconds = number;
