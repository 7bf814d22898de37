package app

// EndpointKeepers are the keepers of x/endpoint.
type EndpointKeepers struct{}

var endpointAccounts = map[string][]string{}

func (app *App) wireEndpoint() feature {
	return feature{}
}
