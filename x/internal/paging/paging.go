// Package paging answers list queries in bounded pages, which the SDK leaves to the caller.
package paging

import (
	"cmp"
	"context"

	"cosmossdk.io/collections"
	"github.com/cosmos/cosmos-sdk/types/query"
)

// MaxLimit is the most rows in any page.
const MaxLimit = 1000

// MaxBytes ends a page of large rows early, within gRPC's usual limit of 4 MiB.
const MaxBytes = 3 << 20

// Limits are the sizes of a query's pages.
type Limits struct {
	// Default is the size for a request that names none. Zero leaves that to
	// the SDK, which returns 100 rows and counts the rest.
	Default uint64
	// Max is the largest size. Zero means MaxLimit.
	Max uint64
}

// Largest gives pages of MaxLimit rows unless fewer are asked for.
var Largest = Limits{Default: MaxLimit}

// Size returns the number of rows in a page for which so many were asked.
func (l Limits) Size(asked uint64) uint64 {
	return min(cmp.Or(asked, l.Default), cmp.Or(l.Max, MaxLimit))
}

// Bound returns a copy of the request that keeps to the limits.
func (l Limits) Bound(request *query.PageRequest) *query.PageRequest {
	var bounded query.PageRequest
	if request != nil {
		bounded = *request
	}
	bounded.Limit = l.Size(bounded.Limit)
	return &bounded
}

// Rows returns a page of a collection, with one row for each entry.
func Rows[K, V, R any, C query.Collection[K, V]](ctx context.Context, c C, limits Limits, request *query.PageRequest,
	row func(K, V) (R, error), options ...func(*query.CollectionsPaginateOptions[K]),
) ([]R, *query.PageResponse, error) {
	return page(ctx, c, limits.Bound(request), nil, row, options)
}

// page leaves the rows beyond MaxBytes to the next page.
func page[K, V, R any, C query.Collection[K, V]](ctx context.Context, c C, request *query.PageRequest,
	keep func(K, V) (bool, error), row func(K, V) (R, error), options []func(*query.CollectionsPaginateOptions[K]),
) ([]R, *query.PageResponse, error) {
	fitting, size := 0, 0
	rows, response, err := query.CollectionFilteredPaginate(ctx, c, request, keep, func(key K, value V) (r R, err error) {
		if size > MaxBytes {
			return r, nil
		}
		r, err = row(key, value)
		if sized, ok := any(&r).(interface{ Size() int }); ok {
			size += sized.Size()
		}
		if size <= MaxBytes {
			fitting++
		}
		return r, err
	}, options...)
	if err != nil || fitting >= len(rows) {
		return rows, response, err
	}
	// Asking again for fewer gives the key of the next page.
	shorter := *request
	shorter.Limit, shorter.CountTotal = uint64(max(fitting, 1)), request.CountTotal || request.Limit == 0
	return query.CollectionFilteredPaginate(ctx, c, &shorter, keep, row, options...)
}

// Values returns a page of a map's values.
func Values[K, V any](ctx context.Context, m collections.Map[K, V], limits Limits, request *query.PageRequest,
	options ...func(*query.CollectionsPaginateOptions[K]),
) ([]V, *query.PageResponse, error) {
	return Rows(ctx, m, limits, request, value[K, V], options...)
}

// Matching returns a page of those values of a map that keep accepts.
func Matching[K, V any](ctx context.Context, m collections.Map[K, V], limits Limits, request *query.PageRequest,
	keep func(K, V) (bool, error),
) ([]V, *query.PageResponse, error) {
	return page(ctx, m, limits.Bound(request), keep, value[K, V], nil)
}

func value[K, V any](_ K, v V) (V, error) { return v, nil }
