package app

import (
	"cmp"
	"reflect"

	storetypes "cosmossdk.io/store/types"
	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/cosmos/cosmos-sdk/types/query"
	"github.com/cosmos/gogoproto/proto"
)

// MaxPageBytes bounds the answer to a list query of any module. A page ends early to keep to it.
const MaxPageBytes = 16 << 20

// leanRows is the size of a page in place of one that ran out of gas.
const leanRows = 10

// fitPage asks for fewer rows until a page fits. The stock modules count only rows, and a
// proposal or a grant can have a megabyte, so anyone could make their lists fail for everyone.
func fitPage(ctx sdk.Context, request any, handle handler) (any, error) {
	paged, ok := request.(pagedRequest)
	if !ok {
		return handle(ctx, request)
	}
	asked := *cmp.Or(paged.GetPagination(), &query.PageRequest{})
	again := func(rows uint64, count bool) (any, error) {
		page := asked
		page.Limit, page.CountTotal = rows, count
		return handle(ctx.WithGasMeter(storetypes.NewGasMeter(ctx.GasMeter().Limit())), withPage(request, page))
	}

	response, exhausted, err := withinGas(ctx, request, handle)
	if exhausted {
		// With no limit given, the SDK also reads every row to count them. That is left out unless asked for.
		response, err = again(min(cmp.Or(asked.Limit, leanRows), leanRows), asked.CountTotal)
	}
	for err == nil {
		page, ok := response.(pageResponse)
		if !ok {
			break
		}
		size, rows := uint64(proto.Size(page)), rowsOf(page)
		if size <= MaxPageBytes || rows <= 1 {
			break
		}
		total := page.GetPagination().GetTotal()
		response, err = again(max(min(rows*MaxPageBytes/size, rows*3/4), 1), false)
		if err == nil && response.(pageResponse).GetPagination() != nil {
			response.(pageResponse).GetPagination().Total = total
		}
		if err == nil && rowsOf(response.(pageResponse)) >= rows {
			break // The query takes no notice of its limit.
		}
	}
	return response, err
}

type pageResponse interface {
	proto.Message
	GetPagination() *query.PageResponse
}

func withinGas(ctx sdk.Context, request any, handle handler) (response any, exhausted bool, err error) {
	defer func() {
		cause := recover()
		if _, exhausted = cause.(storetypes.ErrorOutOfGas); cause != nil && !exhausted {
			panic(cause)
		}
	}()
	response, err = handle(ctx, request)
	return response, false, err
}

// rowsOf returns the length of a response's longest list.
func rowsOf(response pageResponse) (rows uint64) {
	fields := reflect.ValueOf(response).Elem()
	for i := range fields.NumField() {
		if field := fields.Field(i); field.Kind() == reflect.Slice && field.Type().Elem().Kind() != reflect.Uint8 {
			rows = max(rows, uint64(field.Len()))
		}
	}
	return rows
}
