// Package paging bounds the pages of list queries, which the SDK leaves to the caller.
package paging

import "github.com/cosmos/cosmos-sdk/types/query"

// MaxLimit is the most rows in a page.
const MaxLimit = 1000

// Bounded returns the request with a limit of at most MaxLimit, which is also the default.
func Bounded(request *query.PageRequest) *query.PageRequest {
	var page query.PageRequest
	if request != nil {
		page = *request
	}
	if page.Limit == 0 || page.Limit > MaxLimit {
		page.Limit = MaxLimit
	}
	return &page
}

// Value is the transform that lists a collection's values as they are.
func Value[K, V any](_ K, value V) (V, error) { return value, nil }
