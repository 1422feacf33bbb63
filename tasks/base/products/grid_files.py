"""The names and the chunks of a release's NetCDF files."""

MONTHLY_FILE, FORECAST_FILE, ANNUAL_FILE = "pm25_monthly.nc", "pm25_forecast.nc", "pm25_annual.nc"
# A map costs twelve maps' reading, and a point's series 200 kB a year: neither use is slow.
CHUNK_TIMES, CHUNK_SIDE = 12, 64
