package app

// BroadcastKeepers are the keepers of x/registry, x/ordering and x/payer.
type BroadcastKeepers struct{}

var broadcastAccounts = map[string][]string{}

func (app *App) wireBroadcast() feature {
	return feature{}
}
