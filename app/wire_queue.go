package app

// QueueKeepers are the keepers of x/queue and x/credit.
type QueueKeepers struct{}

var queueAccounts = map[string][]string{}

func (app *App) wireQueue() feature {
	return feature{}
}
